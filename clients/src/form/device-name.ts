// The order matters: Edge also says Chrome, which also says Safari, and Android also says Linux.
const BROWSERS = { Edge: /Edg/, Opera: /OPR/, Firefox: /Firefox|FxiOS/, Chrome: /Chrome|CriOS/, Safari: /Safari/ };
const SYSTEMS = {
  iPhone: /iPhone/,
  iPad: /iPad/,
  Android: /Android/,
  Windows: /Windows/,
  Mac: /Macintosh/,
  ChromeOS: /CrOS/,
  Linux: /Linux/,
};

/** Such as "Chrome · Windows". What is no known browser keeps its own words. */
export function deviceName(userAgent: string): string | undefined {
  const among = (names: Record<string, RegExp>): string | undefined =>
    Object.entries(names).find(([, sign]) => sign.test(userAgent))?.[0];
  const browser = among(BROWSERS);
  return browser ? [browser, among(SYSTEMS)].filter(Boolean).join(" · ") : userAgent.slice(0, 64) || undefined;
}
