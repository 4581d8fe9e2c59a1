"""The number of this release. docs/explanation/architecture.md says when it is raised."""

__version__ = "0.3.0"
