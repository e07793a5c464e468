"""Tiny instances with the extreme values that users write for "no limit" and "never"."""

import random
from copy import deepcopy
from decimal import Decimal

from tests import plant_brute_force
from tests.plant_brute_force import FEATURES, get_entry

HUGE = (1e6, 1e7, 1e8, 999_999_999, 1e9, 1e10, 1e12, 1e14, 1e15)
LIMITS = ("capacity", "max_stock", "storage_capacity")
PENALTIES = ("backlog_cost", "lost_sales_cost", "overtime_cost")
COSTS = ("setup_cost", "holding_cost", "unit_cost", "changeover_cost")
TIMES = ("setup_time", "unit_time", "changeover_time")
PER_PERIOD = ("capacity", "storage_capacity", "overtime_cost")
# The powers of quantity, time and money in each key's unit.
DIMENSIONS = {
    "demand": (1, 0, 0),
    "initial_stock": (1, 0, 0),
    "max_stock": (1, 0, 0),
    "storage_capacity": (1, 0, 0),
    "capacity": (0, 1, 0),
    "setup_time": (0, 1, 0),
    "changeover_time": (0, 1, 0),
    "unit_time": (-1, 1, 0),
    "setup_cost": (0, 0, 1),
    "changeover_cost": (0, 0, 1),
    "overtime_cost": (0, -1, 1),
    "holding_cost": (-1, 0, 1),
    "unit_cost": (-1, 0, 1),
    "backlog_cost": (-1, 0, 1),
    "lost_sales_cost": (-1, 0, 1),
}


def generate_ordinary(seed):
    """Generate ordinary keys. A third are basic, so `dp`, pricing and all formulations apply."""
    rng = random.Random(f"ordinary {seed}")
    if seed % 3:
        features = {FEATURES[seed % len(FEATURES)], *rng.sample(FEATURES, rng.randint(0, 4))}
        return plant_brute_force.generate_keys(rng.randrange(10**9), features)
    items, periods = rng.choice([(1, 5), (1, 7), (2, 4)])

    def draw_table(*values):
        return [[rng.choice(values) for _ in range(rng.choice([1, periods]))] for _ in range(items)]

    keys = {
        "demand": [[rng.choice([0, 1, 2, 3.5, 12]) for _ in range(periods)] for _ in range(items)],
        "setup_cost": fill_table(draw_table(0, 3, 14.3, 52), items, periods),
        "holding_cost": fill_table(draw_table(0, 0.3, 1, 4), items, periods),
        "unit_cost": fill_table(draw_table(0, 0, 1, 2.21), items, periods),
        "unit_time": 1,
        "setup_time": rng.choice([0, 0, 0, 2]),
    }
    if rng.random() < 0.6:
        keys["capacity"] = [rng.choice([8, 14, 25]) * items for _ in range(periods)]
        keys |= {"overtime_cost": 3} if rng.random() < 0.2 else {}
    if rng.random() < 0.3:
        keys["initial_stock"] = [rng.choice([0, 1, 7]) for _ in range(items)]
    return keys


def generate_extreme(seed):
    """Generate an instance with up to four types of extreme value, binding or not."""
    rng, keys = random.Random(f"extreme {seed}"), generate_ordinary(seed)
    if rng.random() < 0.4:
        keys = convert_units(keys, *(rng.randint(-3, 3) for _ in range(3)))
    changes = [
        _add_huge_limit,
        _add_huge_penalty,
        _add_huge_cost,
        _add_huge_stock,
        _add_huge_time,
        _add_tiny_cost,
    ]
    for change in rng.choices(changes, [3, 3, 3, 2, 1, 1], k=rng.randint(1, 4)):
        change(keys, rng)
    return keys


def get_shape(keys):
    return len(keys["demand"]), len(keys["demand"][0])


def fill_table(value, items, periods):

    return [[float(get_entry(value, i + 1, t)) for t in range(periods)] for i in range(items)]


def _scatter(keys, key, value, rng):
    """Put a value in all of a key's cells, in some, or in one item's."""
    items, periods = get_shape(keys)
    if key.startswith("changeover"):
        table = keys[key]
    else:
        table = fill_table(keys.get(key, value), 1 if key in PER_PERIOD else items, periods)
    probability, one_row = rng.choice([0.2, 0.5, 1]), rng.choice([None, None, 0, len(table) - 1])
    for i, row in enumerate(table):
        for t in range(len(row)):
            if one_row in (None, i) and rng.random() < probability:
                row[t] = value
    keys[key] = table[0] if key in PER_PERIOD else table


def _is_basic(keys):
    return isinstance(keys["unit_time"], int | float)


def _add_huge_limit(keys, rng):
    owners = [*keys.get("resources", {}).values()]
    if isinstance(keys.get("machines"), dict):
        owners += keys["machines"].values()
    if owners and rng.random() < 0.5:
        rng.choice(owners)["capacity"] = rng.choice(HUGE)
    else:
        known = [key for key in LIMITS if key in keys or not _is_basic(keys)]
        _scatter(keys, rng.choice(known or ["capacity"]), rng.choice(HUGE), rng)


def _add_huge_penalty(keys, rng):
    if _is_basic(keys) and rng.random() < 0.7:
        return _add_huge_cost(keys, rng)
    known = [key for key in PENALTIES if key != "overtime_cost" or "capacity" in keys]
    return _scatter(keys, rng.choice(known), rng.choice(HUGE), rng)


def _add_huge_cost(keys, rng):
    if "families" in keys and rng.random() < 0.3:
        keys["families"]["f"]["setup_cost"] = rng.choice(HUGE)
    else:
        _scatter(keys, rng.choice([key for key in COSTS if key in keys]), rng.choice(HUGE), rng)


def _add_huge_time(keys, rng):
    _scatter(keys, rng.choice([key for key in TIMES if key in keys]), rng.choice(HUGE), rng)


def _add_tiny_cost(keys, rng):
    _scatter(keys, rng.choice([key for key in (*COSTS, *PENALTIES) if key in keys]), 1e-6, rng)


def _add_huge_stock(keys, rng):
    items, periods = get_shape(keys)
    item = rng.randrange(items)
    keys.setdefault("initial_stock", [0] * items)[item] = rng.choice(HUGE)
    if rng.random() < 0.6:
        keys["holding_cost"] = fill_table(keys["holding_cost"], items, periods)
        keys["holding_cost"][item] = [0] * periods


def convert_units(keys, quantity, time, money):
    """Scale quantities, times and money by these powers of ten. The optimum scales as money."""

    def scale(value, power):
        if isinstance(value, dict):
            return {key: scale(entry, power) for key, entry in value.items()}
        if isinstance(value, list):
            return [scale(entry, power) for entry in value]
        return float(Decimal(repr(value)).scaleb(power))

    def convert(part):
        result = deepcopy(part)
        for key, value in part.items():
            if key in DIMENSIONS:
                pairs = zip(DIMENSIONS[key], (quantity, time, money), strict=True)
                result[key] = scale(value, sum(power * unit for power, unit in pairs))
            elif key in ("machines", "resources", "families") and isinstance(value, dict):
                result[key] = {name: convert(entry) for name, entry in value.items()}
        return result

    return convert(keys)


def reverse_items(keys):
    """Return the keys with the items in reverse order."""
    items, _ = get_shape(keys)

    def reverse(key, value):
        if key == "items":
            return [items + 1 - item for item in value]
        if isinstance(value, dict):
            named = {k: reverse(k, entry) for k, entry in value.items() if isinstance(k, str)}
            return named or {items + 1 - k: reverse("", entry) for k, entry in value.items()}
        if not isinstance(value, list) or key in PER_PERIOD:
            return value
        return [row[::-1] for row in value[::-1]] if key.startswith("changeover") else value[::-1]

    return reverse("", keys)
