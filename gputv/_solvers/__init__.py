"""The solvers, each written once against the Array API, and the driver that runs them."""
