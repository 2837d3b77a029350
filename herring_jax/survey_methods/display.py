"""How the survey methods' results show themselves."""

from html import escape

import pandas as pd


class Headlined:
    """A dataclass of tables that displays as its first one."""

    @property
    def title(self) -> str:
        """What is shown above the table."""
        return ""

    @property
    def _headline(self) -> pd.DataFrame:
        return next(iter(vars(self).values()))

    def __repr__(self) -> str:
        return f"{self.title}\n{self._headline!r}".lstrip("\n")

    def _repr_html_(self) -> str:
        heading = f"<p>{escape(self.title)}</p>" if self.title else ""
        return heading + self._headline.to_html(index=False, max_rows=60)
