"""The workbook's terms."""

import pandas as pd

from reports.excel.content import Sheet, Table

TERMS = {
    "Account value": "What the policyholders hold in their funds. The opening value is that at the start of "
    "the projection.",
    "Benefit base": "The amount on which a guarantee is worked out. It cannot be cashed in.",
    "Benefits": "All that is paid to policyholders, from their accounts and under the guarantees.",
    "Blank cell": "A figure that does not exist, such as a share of nothing or the standard error of too few "
    "scenarios.",
    "Bond price test": "The mean discount factor to a date should be today's price of a zero-coupon bond.",
    "bp": "A basis point: 0.01%.",
    "Charges": "Mortality and expense (M&E) fees and surrender charges. They are not part of net cost.",
    "Claims": "The part of the benefits that the account cannot pay, and that the insurer pays.",
    "Correlation test": "The shocks to two assets, or to an asset and the short rate, should be as "
    "correlated as the model says.",
    "CTE": "Conditional tail expectation. CTE 70% is the mean of the worst 30% of the scenarios' losses.",
    "Fees": "The fees that the insurer takes for the guarantees. A fund manager's fee is not among them.",
    "GPVAD": "Greatest present value of accumulated deficiencies: the highest that the present value so far "
    "of claims and expenses, less fees and charges, stands at the start or at any year's end.",
    "Greeks": "How net cost moves with equity (delta, and gamma for delta's own move), with volatility "
    "(vega) and with interest rates (rho).",
    "Guarantee cost": "The mean over the scenarios of the present value of claims.",
    "Implied volatility test": "Options priced on the scenarios should have the model's own Black-Scholes "
    "volatility.",
    "k, m": "Thousands and millions, in the currency of the policy table. The cells hold the full amounts.",
    "Martingale test": "An asset's discounted value, over its value today, should have a risk-neutral mean "
    "of 1.",
    "Moment test": "A mean, deviation, skewness or kurtosis of returns or rates, set against the model's if "
    "known.",
    "Moneyness": "Account value over benefit base. Below 1, the guarantee is in the money.",
    "Net cost": "The present value of claims less fees. It is negative where fees more than pay for claims.",
    "Present value (PV)": "Cash flows discounted at the short rate of their own scenario.",
    "Probability of a claim": "The share of scenarios in which at least one policy ever claims. It is a "
    "forecast only in a real-world set.",
    "Real-world": "Scenarios in which assets earn their expected returns. Their tails measure risk; their "
    "means are not prices.",
    "Risk-neutral": "Scenarios in which every asset earns the short rate. Their means are prices; their "
    "probabilities and tails are not forecasts.",
    "Scenario set": "Scenarios from one model of the market, under the name that the run file gives them.",
    "Std error": "The standard error that comes from using a sample of scenarios. The model's exact figure "
    "is within two of them about 95 times in 100. It says nothing of errors in the assumptions.",
    "VaR": "Value at risk. VaR 99.5% is the smallest loss that 99.5% of the scenarios do not exceed. It is "
    "over the whole projection, not over one year.",
    "Wealth factor": "What 1 invested in an asset grows to. Its percentiles are set beside the calibration "
    "points of the US C-3 Phase II standard.",
}


def sheets() -> list[Sheet]:
    return [Sheet("Glossary", "Glossary", [Table(pd.DataFrame(TERMS.items(), columns=["Term", "Meaning"]))])]
