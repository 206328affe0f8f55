"""Betas that add up: a few factors refitted together on the rows of a period."""
