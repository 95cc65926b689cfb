// Numbers and times as a person reads them.

export const count = (value) => value.toLocaleString("en");

export function number(value) {
  const size = Math.abs(value);
  if (size >= 1e12 || (size > 0 && size < 1e-4)) return value.toExponential(3);
  return value.toLocaleString("en", size >= 1e4 ? { maximumFractionDigits: 1 } : { maximumSignificantDigits: 6 });
}

export function percent(share, signDisplay = "auto") {
  if (share === null) return "–";
  if (share < -9.99) return "< -999%";
  return share.toLocaleString("en", { style: "percent", signDisplay });
}

export const moment = (time) => String(time).replace(/T(\d\d:\d\d)(:00(?!\.))?/, " $1");

export function ago(seconds) {
  if (seconds < 2) return "just now";
  const [unit, size] = [["day", 86400], ["hour", 3600], ["minute", 60], ["second", 1]]
    .find(([, size]) => seconds >= size);
  return new Intl.RelativeTimeFormat("en").format(-Math.floor(seconds / size), unit);
}
