/**
 * The words of times as people say them, such as `5pm` or `last friday at noon`. Every word must be understood, so that
 * nothing is guessed. times.ts turns the result into an instant.
 */

export interface TimeOfDay {
  readonly hour: number;
  readonly minute: number;
  readonly second: number;
}

/** A calendar day, held as its midnight in UTC so that daylight saving cannot disturb the arithmetic. */
export type Day = Date;

export interface SpokenTime {
  /** The days that the words can mean, the latest first. Some may be yet to come. */
  readonly days: readonly Day[];
  /** Without it, the whole day is meant. */
  readonly timeOfDay?: TimeOfDay;
  readonly namesDay: boolean;
}

const WEEKDAYS = 'sunday monday tuesday wednesday thursday friday saturday'.split(' ');
const MONTHS = 'january february march april may june july august september october november december'.split(' ');
const LONGEST_TEXT = 80;
/** The longest wait for a 29 February. */
const MOST_YEARS_BACK = 8;

const CLOCK = String.raw`noon|midday|midnight|\d\d?(?:[:.]\d\d){0,2} ?[ap]\.?m\.?|\d\d?(?::\d\d){1,2}`;
const CLOCK_FIRST = new RegExp(`^(?:at )?(?<clock>${CLOCK})(?: (?<day>.+))?$`);
const CLOCK_LAST = new RegExp(`^(?<day>.+?) (?:at )?(?<clock>${CLOCK})$`);
const DAY_FIRST = /^(?:the )?(?<date>\d\d?)(?:st|nd|rd|th)? (?:of )?(?<month>[a-z]+)(?: (?<year>[12]\d{3}))?$/;
const MONTH_FIRST = /^(?<month>[a-z]+) (?<date>\d\d?)(?:st|nd|rd|th)?(?: (?<year>[12]\d{3}))?$/;
const NUMERIC = /^(?<year>[12]\d{3})-(?<month>\d\d)-(?<date>\d\d)$/;

/** `now` is in microseconds since 1970, and today is its day in this process's time zone. */
export function readSpokenTime(text: string, now: number): SpokenTime | undefined {
  if (text.length > LONGEST_TEXT) return undefined;
  const words = text.toLowerCase().replace(/,? +/g, ' ').trim();
  const local = new Date(now / 1000);
  const today = dayOf(local.getFullYear(), local.getMonth(), local.getDate());
  const { day, clock } = (CLOCK_FIRST.exec(words) ?? CLOCK_LAST.exec(words))?.groups ?? { day: words };
  const timeOfDay = clock === undefined ? undefined : readTimeOfDay(clock);
  if (clock !== undefined && !timeOfDay) return undefined;
  if (day === undefined) return { days: [today, daysBefore(today, 1)], timeOfDay, namesDay: false };
  // "Monday midnight" is the start of Monday to some people, and its end to others.
  if (clock === 'midnight') return undefined;
  const days = readDays(day.replace(/^on /, ''), today, timeOfDay !== undefined);
  return { days, timeOfDay, namesDay: true };
}

function readTimeOfDay(clock: string): TimeOfDay | undefined {
  if (!/\d/.test(clock)) return { hour: clock === 'midnight' ? 0 : 12, minute: 0, second: 0 };
  const [hour = 0, minute = 0, second = 0] = clock.match(/\d+/g)!.map(Number);
  const half = /[ap]/.exec(clock)?.[0];
  if (minute > 59 || second > 59 || (half ? hour < 1 || hour > 12 : hour > 23)) return undefined;
  return { hour: half ? (hour % 12) + (half === 'p' ? 12 : 0) : hour, minute, second };
}

function readDays(words: string, today: Day, hasTimeOfDay: boolean): Day[] {
  if (words === 'today') return hasTimeOfDay ? [today] : [];
  const count = words === 'yesterday' ? '1' : /^(\d{1,4}) days? ago$/.exec(words)?.[1];
  if (count !== undefined) return [daysBefore(today, Number(count))];
  const weekday = indexOfWord(WEEKDAYS, words.replace(/^last /, ''));
  if (weekday < 0) return readDates(words, today);
  const back = (today.getUTCDay() - weekday + 7) % 7;
  const mayBeToday = hasTimeOfDay && !words.startsWith('last ');
  return [back, back + 7].filter((days) => days > 0 || mayBeToday).map((days) => daysBefore(today, days));
}

function readDates(words: string, today: Day): Day[] {
  const parts = (DAY_FIRST.exec(words) ?? MONTH_FIRST.exec(words) ?? NUMERIC.exec(words))?.groups;
  if (!parts) return [];
  const month = /\d/.test(parts.month!) ? Number(parts.month) - 1 : indexOfWord(MONTHS, parts.month!);
  const years = parts.year
    ? [Number(parts.year)]
    : Array.from({ length: MOST_YEARS_BACK + 1 }, (_, back) => today.getUTCFullYear() - back);
  // A date that does not exist, such as 31 April, spills into another month.
  return years.map((year) => dayOf(year, month, Number(parts.date))).filter((day) => day.getUTCMonth() === month);
}

/** A name may be cut down to its first three letters. */
function indexOfWord(names: readonly string[], word: string): number {
  return word.length < 3 ? -1 : names.findIndex((name) => name.startsWith(word));
}

function dayOf(year: number, month: number, date: number): Day {
  return new Date(Date.UTC(year, month, date));
}

function daysBefore(day: Day, count: number): Day {
  return dayOf(day.getUTCFullYear(), day.getUTCMonth(), day.getUTCDate() - count);
}
