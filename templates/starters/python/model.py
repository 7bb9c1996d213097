"""Put your own calculation here. An exception counts as a crashed run."""


def bar(load: float, area: float) -> dict[str, float]:
    return {"stress": load / area}
