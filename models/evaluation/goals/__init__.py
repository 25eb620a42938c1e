"""A policy's total until a goal, with neither a horizon nor a discount."""
