// What a run prints.

const SHOWN_OF_A_RULE = 3;

export function printViolations(violations) {
  for (const rule of new Set(violations.map((it) => it.rule))) {
    for (const violation of violations.filter((it) => it.rule === rule).slice(0, SHOWN_OF_A_RULE)) {
      console.log(JSON.stringify(violation));
    }
  }
}

export function printCounts(groups) {
  for (const [group, counts] of Object.entries(groups).filter(([, counts]) => Object.keys(counts).length)) {
    console.log(`\n${group}`);
    for (const name of Object.keys(counts).sort()) console.log(`${`${counts[name]}`.padStart(8)}  ${name}`);
  }
}
