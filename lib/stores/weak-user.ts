import { FORGET, type Store, type StoreUser } from './store.js';

const collected = new FinalizationRegistry<{ store: WeakRef<Store>; standIn: StoreUser }>(
  ({ store, standIn }) => store.deref()?.[FORGET](standIn),
);

/** A stand-in for `user` that a store can hold without keeping its session alive. It leaves when `user` is collected. */
export function weakUser(store: Store, user: StoreUser): StoreUser {
  const standIn = standInFor(new WeakRef(user));
  collected.register(user, { store: new WeakRef(store), standIn });
  return standIn;
}

function standInFor(user: WeakRef<StoreUser>): StoreUser {
  return {
    clock: () => user.deref()?.clock() ?? Date.now(),
    onEvent: (event) => user.deref()?.onEvent(event),
  };
}
