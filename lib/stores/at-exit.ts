const tasks = new Set<() => void>();
let isListening = false;

/** Runs a synchronous task if the process ends first. Gives a function that cancels it. */
export function atExit(task: () => void): () => void {
  if (!isListening) process.once('exit', runTasks);
  isListening = true;
  tasks.add(task);
  return () => void tasks.delete(task);
}

function runTasks(): void {
  for (const task of tasks) {
    try {
      task();
    } catch {
      // There is no one left to tell, and the next process copes without it.
    }
  }
}
