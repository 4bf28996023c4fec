"""What all other layers stand on: converters, the schema of arrays, ranks and small helpers."""
