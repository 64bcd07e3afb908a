"""The two classic methods that the forest is compared with."""
