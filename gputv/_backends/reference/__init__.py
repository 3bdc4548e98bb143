"""The reference implementation of each kernel, written against the Array API."""
