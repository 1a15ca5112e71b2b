"""The classes and functions that users call to fit. They delegate to the layers below."""
