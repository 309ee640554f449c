"""Newton's method with bounds and constraints, for one instance. Knows nothing of inventory.

Start at `driver`. "N&W" is Nocedal and Wright, "Numerical Optimization", 2nd edition (2006).
No function branches on a value, so that many rows can run side by side.
"""
