"""How the survey methods' results show themselves."""

import pandas as pd


class Headlined:
    """A dataclass of tables that displays as its first one."""

    @property
    def _headline(self) -> pd.DataFrame:
        return next(iter(vars(self).values()))

    def __repr__(self) -> str:
        return repr(self._headline)

    def _repr_html_(self) -> str:
        return self._headline.to_html(index=False, max_rows=60)
