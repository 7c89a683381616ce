"""The real-world generator of the American Academy of Actuaries, with the parameters of its version 7.1."""
