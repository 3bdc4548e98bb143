"""What is minimised: operators, data terms, regularisers, and the certificate."""
