/* The GMWB month with dynamic lapses, written for that one product alone.
 *
 * It computes the same totals as liabilities.engine.projection.project_paths, and each policy's
 * present values. Scenarios come in blocks of LANES, laid out as (block, month, lane).
 */
#include <math.h>
#include <string.h>

#define LANES 128
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define EACH_LANE for (int j = 0; j < LANES; j++)

enum { CLAIMS, FEES, CHARGES, BENEFITS, PV = 6, GAIN = 12, FUND_FEES, FUND_COSTS, LIVES, ACCOUNT, BASE, SUMS };

typedef double Row[LANES];
typedef struct { double me_fee, guarantee_fee, withdrawal_rate, deferral_years, rollup, fund_fee; } Terms;
typedef struct { double account; long age_months, sex, duration, months; } Policy;
typedef double Padded[LANES + 8]; /* Rows a multiple of 4,096 bytes apart would slow each other. */
typedef struct { Padded account, base, lives, sums[LIVES], present[4]; } State;
typedef struct { double charge, fee, fund_fee, deaths, withdrawal, lapse, surrender_charge; } Month;

static inline __attribute__((always_inline)) void month(
    State *restrict s, Month now, const double *restrict growth, const double *restrict opening,
    const double *restrict closing, int anniversary, double rollup) {
    EACH_LANE {
        double a = s->account[j], b = s->base[j], l = s->lives[j], d = closing[j], worth = growth[j] * d;
        s->sums[GAIN][j] += l * a * (worth - opening[j]);
        s->sums[FUND_FEES][j] += l * a * worth * now.fund_fee;
        a *= growth[j];
        double charge = a * now.charge;
        a -= charge;
        double fee = MIN(a, now.fee * b);
        a -= fee;
        double charges = l * charge, fees = l * fee, dying = l * now.deaths, benefits = dying * a;
        l -= dying;
        double amount = b * now.withdrawal, taken = MIN(a, amount), claims = l * (amount - taken);
        benefits += l * amount;
        a -= taken;
        if (anniversary) s->base[j] = b = MAX(b * rollup, a);
        double multiplier = MIN(1.0, MAX(0.5, 1 - 1.25 * (b / a - 1.1)));
        double lapsing = a > 0 ? l * now.lapse * multiplier : 0.0, penalty = lapsing * a * now.surrender_charge;
        benefits += lapsing * a - penalty;
        charges += penalty;
        s->account[j] = a;
        s->lives[j] = l - lapsing;
        double flows[4] = {claims, fees, charges, benefits};
        for (int flow = 0; flow < 4; flow++) {
            s->sums[flow][j] += flows[flow];
            s->sums[PV + flow][j] += flows[flow] * d;
        }
    }
}

static void close_year(State *restrict s, Row *restrict out) {
    for (int flow = 0; flow < 4; flow++) EACH_LANE s->present[flow][j] += s->sums[PV + flow][j];
    for (int row = 0; row < LIVES; row++) {
        if (row < GAIN && row % PV > BENEFITS) continue; /* This product has no premiums or expenses. */
        EACH_LANE { out[row][j] += s->sums[row][j]; s->sums[row][j] = 0; }
    }
    EACH_LANE {
        out[LIVES][j] += s->lives[j];
        out[ACCOUNT][j] += s->lives[j] * s->account[j];
        out[BASE][j] += s->lives[j] * s->base[j];
    }
}

/* `deaths` (sex, age) and `lapse` (policy year) are monthly rates; their last entries repeat. */
void project(const Terms *terms, const Policy *policies, long count, const double *deaths, long ages,
             const double *lapse, const double *surrender_charge, long policy_years, const Row *growth,
             const Row *discount, long blocks, long months, Row *sums, double *present_values) {
    State s __attribute__((aligned(64)));
    long years = (months + 11) / 12;
    Month now = {terms->me_fee / 12, terms->guarantee_fee / 12, expm1(terms->fund_fee / 12), 0, 0, 0, 0};
    for (long block = 0; block < blocks; block++, growth += months, discount += months + 1) {
        for (long i = 0; i < count; i++) {
            Policy p = policies[i];
            memset(&s, 0, sizeof s);
            EACH_LANE { s.account[j] = s.base[j] = p.account; s.lives[j] = 1; }
            for (long m = 0; m < p.months; m++) {
                long done = p.duration + m + 1, year = MIN((done - 1) / 12, policy_years - 1);
                int deferred = done <= 12 * terms->deferral_years;
                now.deaths = deaths[p.sex * ages + MIN((p.age_months + m) / 12, ages - 1)];
                now.withdrawal = deferred ? 0 : terms->withdrawal_rate / 12;
                now.lapse = lapse[year];
                now.surrender_charge = surrender_charge[year];
                if (done % 12)
                    month(&s, now, growth[m], discount[m], discount[m + 1], 0, 1);
                else
                    month(&s, now, growth[m], discount[m], discount[m + 1], 1, deferred ? 1 + terms->rollup : 1);
                if (m % 12 == 11 || m == p.months - 1) close_year(&s, sums + (block * years + m / 12) * SUMS);
            }
            for (int flow = 0; flow < 4; flow++) EACH_LANE present_values[4 * i + flow] += s.present[flow][j];
        }
    }
}
