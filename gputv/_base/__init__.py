"""What every layer shares: options, the Result, errors, argument checks and array libraries."""
