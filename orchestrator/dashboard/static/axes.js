// Axes with round numbers. Each has its ends, its ticks, and `share`, from a value to 0..1.

export function linearAxis(low, high, wanted, { margin = 0, leastStep = 0 } = {}) {
  if (!(high > low)) high = low + (Math.abs(low) / 100 || 1);
  [low, high] = [low - margin * (high - low), high + margin * (high - low)];
  const rough = Math.max((high - low) / Math.max(wanted, 1), leastStep);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((multiple) => multiple * decade >= rough * 0.999);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  const ticks = Array.from({ length }, (_, i) => Number(((first + i) * step).toPrecision(12)));
  return { low, high, step, ticks, share: (value) => (value - low) / (high - low) };
}

export function logAxis(least, most, wanted) {
  const floor = Math.max(least, most / 1e5); // where a loss of zero lies
  const margin = Math.max(most / floor, 1.5) ** 0.07;
  const [low, high] = [floor / margin, most * margin];
  const span = Math.log10(high / low);
  const multiples = 3 * span <= wanted + 1 ? [1, 2, 5] : 2 * span <= wanted + 1 ? [1, 3] : [1];
  let ticks = [];
  for (let decade = Math.floor(Math.log10(low)); 10 ** decade <= high; decade++) {
    ticks.push(
      ...multiples
        .map((multiple) => multiple * 10 ** decade)
        .filter((tick) => tick >= low && tick <= high),
    );
  }
  if (ticks.length < 3 && span < 1) ({ ticks } = linearAxis(low, high, wanted));
  return { low, high, ticks, share: (value) => Math.log10(Math.max(value, low) / low) / span };
}

/** The position of the last of some rising values that is not above `value`, or -1. */
export function lastAtOrBefore(values, value) {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] <= value) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}
