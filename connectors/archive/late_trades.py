"""Which figures leave out a trade that was booked after them. No restatement puts it in."""

from typing import Any

from sqlalchemy import exists

from .schema import late_trades, restatements


def lacks_late_trade(table: Any, portfolio: Any) -> Any:
    """Whether a result or an alert of that portfolio does. `table` is `messages` or `portfolio_risk`.

    A reset reads the trades again, so an alert says nothing of a later run.
    """
    trades = late_trades.c
    resets = restatements.c
    is_of_later_run = exists().where(
        resets.universe == trades.universe,
        resets.kind == "reset",
        resets.revision > trades.revision,
        resets.revision <= table.c.revision,
    )
    lacks = exists().where(
        trades.portfolio == portfolio,
        trades.universe == table.c.universe,
        trades.until_us >= table.c.bar_us,
        trades.from_us <= table.c.bar_us,
        ~is_of_later_run.correlate(table, late_trades),
    )
    return lacks.correlate_except(late_trades)
