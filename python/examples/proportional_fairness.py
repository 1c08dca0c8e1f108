"""Proportional fairness against max-min, for a strong link and a weak one."""

import numpy as np

import ncofdm

SETTINGS = {
    "air.interferer": [],
    "air.radio.L2-rx.position_m": [40, 9],
    "phase": [{"name": "start", "seconds": 1}, {"name": "steady", "seconds": 2}],
}


def proportional_fairness(state: ncofdm.State) -> dict[str, range] | None:
    """Puts the guard channel where the product of the two links' capacities is greatest."""
    if not all(link["sinr_db"] for link in state["links"].values()):
        return None
    low, high = (np.log2(1 + 10 ** (np.array(state["links"][name]["sinr_db"]) / 10)) for name in ("L1", "L2"))
    products = {guard: low[: guard - 1].sum() * high[guard:].sum() for guard in range(2, 28)}
    best, held = max(products, key=products.__getitem__), len(state["links"]["L1"]["target"]) + 1
    # A move costs frames, so it must gain something.
    if state["links"]["L1"]["pinned"] and products[best] < 1.02 * products[held]:
        return None
    return {"L1": range(1, best), "L2": range(best + 1, 29)}


for name, policy in [("max-min", None), ("proportional fairness", proportional_fairness)]:
    links = ncofdm.run("adaptive", seed=1, policy=policy, settings=SETTINGS)["phases"][-1]["links"]
    rates = [link["goodput_bps"] / 1e3 for link in links.values()]
    print(f"{name}: {rates[0]:.0f} and {rates[1]:.0f} kbit/s, {sum(rates):.0f} in all")
