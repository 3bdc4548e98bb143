"""The solvers, each written once against the Array API, and the loop that runs them."""
