"""The compiled kernel, which draws events, hands them to the generated code and takes notes."""
