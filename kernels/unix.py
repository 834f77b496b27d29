"""What Windows lacks. Import it from here, so that its users learn the way out."""

try:
    import fcntl
    import resource
except ImportError:
    raise ImportError(
        "transect does not run on Windows itself. Install WSL, with `wsl --install`, "
        "and install transect there."
    ) from None

__all__ = ["fcntl", "resource"]
