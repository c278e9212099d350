"""The paper's pseudocode, line by line, on dictionaries and exact fractions.

Nothing here is shared with the product. Lines marked "silent" are the product's rules for cases
that the paper leaves open.
"""

from fractions import Fraction


def score_capping(p, c):
    capped = {k: max(Fraction(p[k]), 0) for k in p}
    total = sum(capped.values())
    if total == 0:
        return capped
    p_max = total / c
    unfixed = set(p)
    while any(capped[k] > p_max for k in unfixed):
        best = max(unfixed, key=capped.get)
        excess = capped[best] - p_max
        capped[best] = p_max
        unfixed.remove(best)
        rest = sum(capped[k] for k in unfixed)
        if rest == 0:  # Silent: the excess is dropped.
            break
        for k in unfixed:
            capped[k] += excess * capped[k] / rest
    return capped


def threshold_construction(p, c):
    capped = score_capping(p, c)
    total = sum(capped.values())
    if total == 0:  # Silent: Greedy.
        return dict.fromkeys(p, Fraction(1))
    order = sorted(p, key=lambda k: (-capped[k], -p[k], k))  # Silent: raw score, then id.
    return {k: sum(capped[h] for h in order[j:]) / total for j, k in enumerate(order)}


def by_preference(alpha):
    return sorted(alpha, key=lambda k: (-alpha[k], k))  # Silent: ties by id.


def greedy(alpha, c):
    chosen = []
    for k in by_preference(alpha):
        if len(chosen) == c:
            break
        chosen.append(k)
    return chosen


def recommendation_generation(tau, alpha, c, offset):
    """`alpha` holds the feasible templates. Return the list, and how many the thresholds chose."""
    chosen = []
    s = 1
    for k in by_preference(alpha):
        if s > c:
            break
        z = (s - 1 + Fraction(offset)) / c
        if tau[k] >= z:
            chosen.append(k)
            s += 1
    for k in by_preference(alpha):
        if len(chosen) == c:
            break
        if k not in chosen:
            chosen.append(k)
    return chosen, s - 1


def score_update(p, r, x0, x1, w0, w1):
    plus = {k: w0 * x0.get(k, 0) + w1 * x1.get(k, 0) for k in p}
    plus_total = sum(plus.values())
    r_total = sum(r.get(k, 0) for k in p)
    updated = {}
    for k in p:
        share = Fraction(r.get(k, 0), r_total) if r_total else Fraction(1, len(p))  # Silent: even.
        updated[k] = Fraction(p[k]) + plus[k] - share * plus_total
    return updated


def round_robin_rsd(alphas, c, q, order):
    """`alphas[i]` holds worker i's feasible templates."""
    n = dict.fromkeys(q, 0)
    lists = [[] for _ in alphas]
    for _ in range(c):
        for i in order:
            for k in by_preference(alphas[i]):
                if k not in lists[i] and n[k] < q[k]:
                    lists[i].append(k)
                    n[k] += 1
                    break
    return lists
