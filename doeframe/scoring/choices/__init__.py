"""The value of choice sets by the multinomial logit, and the best mixture of them."""
