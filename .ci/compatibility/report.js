const MAX_PROBLEMS_SHOWN = 15;

/** Throws one error for all the problems, if there are any. */
export function failOn(problems) {
  if (problems.length === 0) return;
  const hidden = problems.length - MAX_PROBLEMS_SHOWN;
  const more = hidden > 0 ? [`… and ${hidden} more`] : [];
  throw new Error([...problems.slice(0, MAX_PROBLEMS_SHOWN), ...more].join('\n'));
}

/** Runs a step and prints its outcome. It gives the step's result, or `undefined` after a failure. */
export async function step(title, work) {
  const startedAt = performance.now();
  const elapsed = () => `${((performance.now() - startedAt) / 1000).toFixed(1)} s`;
  try {
    const result = await work();
    const summary = typeof result === 'string' ? result : result.summary;
    console.log(`ok      ${title}${summary ? `: ${summary}` : ''} (${elapsed()})`);
    return result;
  } catch (error) {
    process.exitCode = 1;
    console.log(`FAILED  ${title} (${elapsed()})\n${error.message.replace(/^/gm, '          ')}`);
    return undefined;
  }
}
