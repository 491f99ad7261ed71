const DIGIT = /\p{Nd}/u;

/** Unicode keeps each script's digits in a run from 0 to 9. */
function asciiDigit(digit: string): string {
  const point = digit.codePointAt(0) ?? 0;
  let run = 0;
  while (DIGIT.test(String.fromCodePoint(point - run - 1))) run++;
  return String(run % 10);
}

/** With ASCII digits, and with no wide forms or invisible marks. */
export function plain(text: string): string {
  return text
    .normalize("NFKC")
    .replace(/\p{Cf}/gu, "")
    .replace(/\p{Nd}/gu, asciiDigit);
}
