/** One link of a `Link` header: its absolute URL and its parameters, such as `rel`. */
export interface Link {
  url: string;
  [parameter: string]: string;
}

// An unclosed quote runs to the end (RFC 8288 §B.4). To give up on it there would take quadratic time.
const LINK = /<([^<>]*)>((?:[^,"<]|"(?:[^"\\]|\\.)*"?)*)/g;
const PARAMETER = /;\s*([^\s;=]+)\s*(?:=\s*(?:"((?:[^"\\]|\\.)*)"?|([^\s;]*)))?/g;

/** The links of a `Link` header (RFC 8288), by relation. The first of each wins. */
export function parseLinks(header: string, baseUrl: string): Record<string, Link> {
  const links = new Map<string, Link>();
  for (const [, target, text] of header.matchAll(LINK)) {
    const parameters = [...text!.matchAll(PARAMETER)].map(
      ([, name, quoted, bare]) =>
        [name!.toLowerCase(), quoted?.replace(/\\(.)/g, '$1') ?? bare ?? ''] as const,
    );
    const url = URL.parse(target!, baseUrl)?.href ?? target!;
    const link: Link = { ...Object.fromEntries(parameters.reverse()), url };
    for (const relation of link.rel?.toLowerCase().match(/\S+/g) ?? [url]) {
      if (!links.has(relation)) links.set(relation, link);
    }
  }
  return Object.fromEntries(links);
}
