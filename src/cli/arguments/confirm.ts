import { createInterface } from 'node:readline';

/** Asks a question on the terminal. The end of input counts as no. */
export async function confirm(question: string): Promise<boolean> {
  process.stderr.write(question);
  const answers = createInterface({ input: process.stdin });
  try {
    for await (const answer of answers) return /^y(es)?$/i.test(answer.trim());
    return false;
  } finally {
    answers.close();
  }
}
