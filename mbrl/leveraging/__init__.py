"""The leveraging loop, and the honest recognition of training speech that it needs."""
