const decimal = (value, digits) => value.toLocaleString("en", { maximumFractionDigits: digits });

export const sum = values => values.reduce((total, value) => total + value, 0);

export const count = value => decimal(value, 0);

export const counted = (value, one, many = `${one}s`) => `${count(value)} ${value === 1 ? one : many}`;

export const rate = value => value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });

export const percent = share => `${decimal(share * 100, 1)}%`;

export function bytes(value) {
  const power = Math.max(0, Math.min(4, Math.floor(Math.log2(value) / 10)));
  return `${decimal(value / 1024 ** power, power ? 1 : 0)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

export const latency = seconds => seconds < 1 ? `${decimal(seconds * 1000, seconds < 0.01 ? 1 : 0)} ms` : `${decimal(seconds, 2)} s`;

export function span(seconds) {
  const [length, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([length]) => seconds >= 2 * length) ?? [1, "s"];
  return `${count(Math.floor(seconds / length))} ${unit}`;
}

export const moment = time => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
