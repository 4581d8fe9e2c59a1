"""Study files: problems written in TOML, with their formulas, models and tables."""
