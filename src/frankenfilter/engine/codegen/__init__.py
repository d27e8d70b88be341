"""Python traced into vector machine code, with maths and random numbers for it. It knows nothing of filters."""
