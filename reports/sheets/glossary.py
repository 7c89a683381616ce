"""The workbook's terms."""

import pandas as pd

from reports.excel.content import Sheet, Table

TERMS = {
    "Account value": "The value of the policyholders' units in their funds. The opening account value is "
    "that at the valuation date.",
    "Account-to-base ratio": "Account value divided by benefit base: the inverse of moneyness. Below 1, the "
    "guarantee is in the money.",
    "Benefit base": "The notional amount on which a guarantee is calculated. It cannot be cashed in.",
    "Benefits": "All payments to policyholders, from their accounts and under the guarantees.",
    "Blank cell": "A figure that does not exist, such as a share of a zero account value, or a standard "
    "error from too few scenarios.",
    "Bond price test": "The mean discount factor to a date should equal today's zero-coupon bond price.",
    "bp": "A basis point: 0.01%.",
    "Ceded": "The gross figure, before reinsurance, less the net one, after it. Ceded claims are the "
    "recoveries, and ceded fees the reinsurance premium.",
    "Charges": "Mortality and expense (M&E) fees and surrender charges. They are not part of net cost.",
    "Claims": "The part of the benefits that exceeds the account value, and that the insurer pays.",
    "Correlation test": "The shocks to two assets, or to an asset and the short rate, should have the "
    "model's correlation.",
    "CTE": "Conditional tail expectation. CTE 70% is the mean loss over the worst 30% of scenarios. "
    "A CTE of net cost is not a reserve, which also counts the accounts, charges, expenses and timing.",
    "Fees": "The fees that the insurer charges for the guarantees. They exclude fund management fees.",
    "GPVAD": "Greatest present value of accumulated deficiencies. It is the maximum, over the valuation date "
    "and all year ends, of the cumulative present value of claims and expenses less fees and charges.",
    "Greeks": "The sensitivities of net cost to equity (delta), to volatility (vega) and to interest rates "
    "(rho). Gamma is the sensitivity of delta to equity.",
    "Guarantee cost": "The mean present value of claims over the scenarios.",
    "Implied volatility test": "Options priced on the scenarios should have the same Black-Scholes implied "
    "volatility as under the model.",
    "k, m": "Thousands and millions, in the currency of the policy table. The cells hold the full amounts.",
    "Martingale test": "Under the risk-neutral measure, an asset's discounted value divided by its value "
    "today should have a mean of 1.",
    "Moment test": "The mean, standard deviation, skewness or kurtosis of returns or rates, compared with "
    "the model's value where that is known.",
    "Moneyness": "The guaranteed amount divided by the account value, as in the run file's lapse "
    "assumptions. Above 1, the guarantee is in the money.",
    "Net cost": "The present value of claims less fees. It is negative where fees exceed claims.",
    "Not judged": "A check that is shown without a verdict, because it has no pass mark or the scenarios are "
    "too few to test it.",
    "Present value (PV)": "Cash flows discounted at the short rate of their own scenario.",
    "Probability that fees fall short": "The share of scenarios in which the present value of claims exceeds "
    "that of guarantee fees. It is a forecast only in a real-world set.",
    "Real-world": "Scenarios in which assets earn their expected returns. Their tails measure risk, but "
    "their means are not prices.",
    "Risk-neutral": "Scenarios in which every asset earns the short rate on average. Their means are prices, "
    "but their probabilities and tails are not forecasts.",
    "Scenario set": "Scenarios from one model of the market, named as in the run file.",
    "Std error": "The Monte Carlo standard error. An estimate is within two standard errors of the model's "
    "exact value about 95% of the time. It does not measure error in the assumptions.",
    "VaR": "Value at risk. VaR 99.5% is the smallest loss that 99.5% of the scenarios do not exceed. It is "
    "measured over the whole projection, not over one year.",
    "Wealth factor": "The accumulated value of 1 invested in an asset. Its percentiles are compared with the "
    "calibration points of the US C-3 Phase II standard.",
}


def sheets() -> list[Sheet]:
    return [Sheet("Glossary", "Glossary", [Table(pd.DataFrame(TERMS.items(), columns=["Term", "Meaning"]))])]
