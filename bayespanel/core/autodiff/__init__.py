"""Array expressions, and their compiler."""
