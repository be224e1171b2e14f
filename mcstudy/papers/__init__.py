"""The five reproduced papers."""
