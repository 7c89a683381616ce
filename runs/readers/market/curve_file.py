"""The keys of a `curve` that is read from a file."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, TypeAdapter, model_validator

from esg.core.spec import Number, Share, Whole, Years, by_shape
from esg.curves.extrapolation_2027 import CreditRiskAdjustment, Maturity
from esg.models.extrapolation import Adjustment, UltimateRate
from runs.readers.formats.table import ColumnName
from runs.readers.market import market_file as market

_ADJUSTMENT: TypeAdapter[float] = TypeAdapter(Adjustment)
_KEYS_2027 = ("first_smoothing_point", "llfr_weights", "liquid_maturities")


def _flag_or_adjustment(value: object) -> bool | float:
    return value if isinstance(value, bool) else _ADJUSTMENT.validate_python(value)


class CurveFile(market.MarketFile):
    """The `curve` of a rate model, from EIOPA, the US Treasury, the Bank of England or a plain table.

    The file's layout shows which it is. Without `ufr`, forward rates are constant between maturities and
    beyond the last. With `ufr`, the quotes are extrapolated by one of EIOPA's two methods.
    """

    country: str | None = None
    """The curve to read from EIOPA's workbook, by name ("Euro", "Sweden") or code ("EUR", "SE")."""
    volatility_adjustment: Annotated[StrictBool | float, by_shape(_flag_or_adjustment)] = False
    """Whether to read EIOPA's curve with the volatility adjustment. With `extrapolation = "2027"` it is the
    adjustment itself, as a decimal.
    """
    date: market.Day | None = None
    """The day whose curve to use, as in 2023-10-10. Default: the latest in the file."""
    columns: dict[Literal["maturity", "rate", "discount_factor", "date"], ColumnName] = Field({})
    """The table's columns for `maturity`, `rate` or `discount_factor`, and `date`, each by heading or by
    position from 1, as in `{ maturity = "Years", rate = 3 }`. Default: the usual headings.
    """
    quotes: Literal["spot", "par", "swap"] | None = None
    """Whether a table holds spot rates, the par yields of bonds, or par swap rates. Default: par for the US
    Treasury's layout, and spot for a column of rates.
    """
    payments_per_year: Annotated[Whole, Field(ge=1, le=13)] | None = None
    """The number of coupons or fixed payments a year. Default: 2 for par yields, and 1 for swap rates."""
    credit_risk_adjustment: CreditRiskAdjustment = 0
    """The decimal taken off each par rate, or off each annually compounded spot rate (0.001 is 10 bp)."""
    compounding: Literal["annual", "semiannual", "continuous"] | None = None
    """How a table's spot rates are compounded. Default: annually."""
    ufr: UltimateRate | None = None
    """The ultimate forward rate, as an annually compounded decimal. Default: no extrapolation."""
    extrapolation: Annotated[Literal["smith_wilson", "2027"], BeforeValidator(str)] | None = None
    """With `ufr`, the method: "2027" for that of Solvency II from 30 January 2027. Default: Smith-Wilson."""
    first_smoothing_point: Years | None = None
    """For "2027", the quoted maturity at which extrapolation starts, in years. Default: 20, the euro's."""
    llfr_weights: dict[Maturity, Share] | None = None
    """For "2027", the weights in the last liquid forward rate by maturity, as in `{ 20 = 0.6, 30 = 0.4 }`.
    Default: the first smoothing point has all the weight.
    """
    liquid_maturities: tuple[Years, ...] | None = None
    """For "2027", the maturities whose quotes are used. Default: all. Required for EIOPA's curves."""
    last_liquid_point: Years | None = None
    """For Smith-Wilson, the longest maturity whose quote is used, in years. Default: the last quote's.
    Required for EIOPA's curves, which are extrapolated already.
    """
    convergence_point: Years | None = None
    """For Smith-Wilson, the maturity at which the forward rate is within 1 bp of `ufr`, in years. Default:
    40 years after the last liquid point, and at least 60.
    """
    alpha: Annotated[Number, Field(ge=0.001, le=3)] | None = None
    """With `ufr`, the speed of convergence, per year. Default: 0.11 for "2027", and for Smith-Wilson the
    least value from 0.05 that meets the convergence point.
    """

    @property
    def names_adjusted_sheet(self) -> bool:
        """Whether `sheet` is one of EIOPA's with the volatility adjustment, shocked or not."""
        return "with_va" in str(self.sheet).casefold()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.extrapolation and self.ufr is None:
            raise ValueError("extrapolation also needs ufr")
        if self.extrapolation == "2027":
            return self._consistent_for_2027()
        for key in _KEYS_2027:
            if getattr(self, key) is not None:
                raise ValueError(f'{key} needs extrapolation = "2027"')
        if not isinstance(self.volatility_adjustment, bool):
            raise ValueError('volatility_adjustment is true or false, unless extrapolation = "2027"')
        for key in ("last_liquid_point", "convergence_point", "alpha"):
            if self.ufr is None and getattr(self, key) is not None:
                raise ValueError(f"{key} is for Smith-Wilson extrapolation, which also needs ufr")
        if self.alpha is not None and self.convergence_point is not None:
            raise ValueError("give alpha, or the convergence_point from which to find it, not both")
        if self.sheet is not None and "volatility_adjustment" in self.model_fields_set:
            raise ValueError("volatility_adjustment chooses the sheet, so give only one of them")
        return self

    def _consistent_for_2027(self) -> Self:
        if self.last_liquid_point or self.convergence_point:
            raise ValueError(
                'last_liquid_point and convergence_point are for Smith-Wilson. With extrapolation = "2027", '
                "give first_smoothing_point and alpha"
            )
        if self.volatility_adjustment is True:
            raise ValueError('with extrapolation = "2027", give volatility_adjustment as a decimal')
        return self
