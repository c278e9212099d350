// Slots are posted in one round and left unfilled in a later one, so a fill rate is computed over a
// window of several rounds.

/** Return the window's size: the number of rounds in a day if that is 6 to 144, and otherwise 5. */
export function windowOf(rounds) {
  const lengths = rounds.map((r) => new Date(r.closed_at) - new Date(r.opened_at));
  const perDay = Math.round(86_400_000 / lengths.sort((a, b) => a - b)[lengths.length >> 1]);
  return perDay > 5 && perDay <= 144 ? perDay : 5;
}

/** For each round, the share of the window's slots that were not left unfilled. */
export function fillRates(rounds) {
  const size = windowOf(rounds);
  return rounds.map((_, last) => {
    const window = rounds.slice(Math.max(last + 1 - size, 0), last + 1);
    const sum = (name) => window.reduce((total, round) => total + round[name], 0);
    return sum("posted") ? Math.max(1 - sum("unfilled") / sum("posted"), 0) : null;
  });
}
