import { seededRandom } from './random.js';

const WORDS = 'amber basket copper desk engine filter garden hinge ink jacket kettle lamp'.split(' ');

function itemOf(random) {
  const below = (limit) => Math.floor(random() * limit);
  const word = () => WORDS[below(WORDS.length)];
  return {
    id: below(1e7),
    name: `${word()} ${word()} ${below(1000)}`,
    price: { amount: below(1e5) / 100, currency: 'EUR' },
    inStock: random() < 0.8,
    tags: [word(), word()],
    ratings: [below(90), below(90), below(90)],
    seller: { id: below(1e5), login: `${word()}${below(100)}` },
    discount: null,
  };
}

/** A page of a product list: JSON of exactly `size` bytes, whose values differ for each `id`. */
export function documentFor(id, size, version = 0) {
  const random = seededRandom(id);
  const start = `{"id":${id},"version":${version},"updatedAt":"2024-05-17T09:30:00Z","items":[`;
  const [middle, end] = ['],"note":"', '"}'];
  const items = [];
  let room = size - start.length - middle.length - end.length + 1;
  for (let item; (item = JSON.stringify(itemOf(random))).length < room; room -= item.length + 1)
    items.push(item);
  return `${start}${items.join(',')}${middle}${''.padEnd(room, WORDS.join(' '))}${end}`;
}

/** `kind` is `fresh` or `revalidate`. Each `client` has its own documents, so that its writes reach no other. */
export function documentUrl({ origin, kind, size, client }, id) {
  return `${origin}/api/${kind}/${size}/${id}?client=${client}&sort=name`;
}

/** The body of a POST that is answered with the document `id`. */
export function searchFor(id) {
  return {
    query: 'garden lamp',
    filter: { category: id, tags: ['amber', 'copper'] },
    limit: 20,
    sort: 'name',
  };
}
