"""The plain values that the layers of a robot hand each other, and that it shows outside."""
