"""The frame and truss studies. Each prints Markdown tables, and saves them with its plots."""
