"""Makes the pictures of the manual that show results: python docs/pictures/make.py"""

import contextlib
import io
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

HERE = Path(__file__).resolve().parent


def forecast() -> plt.Figure:
    """From the page's own code, so that the two cannot differ."""
    names: dict = {}
    page = (HERE.parent / "trends.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for code in re.findall(r"```python\n(.*?)```", page, re.S):
            with contextlib.redirect_stdout(io.StringIO()):
                exec(code, names)
    ax = names["ahead"].plot(ax=plt.subplots(figsize=(9, 3.2), layout="constrained")[1])
    ax.set(xlabel="", ylabel="degrees Celsius")
    return ax.figure


if __name__ == "__main__":
    plt.switch_backend("agg")
    forecast().savefig(HERE / "forecast.png", dpi=100)
