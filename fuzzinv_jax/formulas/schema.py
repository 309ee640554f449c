"""The `[model]` table of a sweep file."""

from pydantic import BaseModel, ConfigDict, Field

Expression = str | float


class Table(BaseModel):
    """A TOML table whose keys are all known."""

    model_config = ConfigDict(extra="forbid", strict=True, arbitrary_types_allowed=True)


class DecisionTable(Table):
    min: Expression | None = None
    max: Expression | None = None
    start: Expression | None = None
    integer: bool = False
    per_item: bool = False


class CycleTable(Table):
    demand: Expression
    decay: Expression | None = None
    patience: Expression | None = None
    stockout: Expression
    length: Expression
    breaks: list[Expression] = []


class StockTable(Table):
    rate: Expression
    on: list[Expression] = Field(min_length=2, max_length=2)
    starts: Expression | None = None
    ends: Expression | None = None
    breaks: list[Expression] = []


class ImpliedTable(Table):
    where: str
    min: Expression
    max: Expression
    start: Expression | None = None


class GoalTable(Table):
    at_least: Expression | None = None
    at_most: Expression | None = None
    tolerance: Expression


class CaseTable(Table):
    name: str
    when: list[str] = []
    definitions: dict[str, Expression] = {}


class ModelTable(Table):
    minimize: str | None = None
    maximize: str | None = None
    limit: Expression | None = None
    subject_to: list[str] | dict[str, str] = []
    decisions: dict[str, DecisionTable]
    definitions: dict[str, Expression] = {}
    fuzzy: dict[str, list[Expression]] = {}
    cycle: CycleTable | None = None
    cases: list[CaseTable] = []
    stocks: dict[str, StockTable] = {}
    implied: dict[str, ImpliedTable] = {}
    goals: dict[str, GoalTable] = {}
