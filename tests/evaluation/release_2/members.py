def margins(x, y):
    return {"a": x, "b": y, "c": 7 - x}
