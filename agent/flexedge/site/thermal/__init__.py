"""The building as an RC model, the conditions that it expects, and its comfort band."""
