// What a visitor has typed, as the API takes it.

const MAX_QUERY_LENGTH = 200;

/** A pasted paragraph is cut short, since the server would refuse it. Nothing but spaces is no query. */
export function queryOf(text) {
  const letters = [
    ...String(text ?? "")
      .replace(/[\p{Cc}\p{Cs}]/gu, " ")
      .trimStart(),
  ];
  return letters.slice(0, MAX_QUERY_LENGTH).join("") || undefined;
}
