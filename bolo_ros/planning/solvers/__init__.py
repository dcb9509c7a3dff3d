"""A beam search for initial guesses, and sequential quadratic programming from them."""
