import { render, type JSX } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { Browser } from './browser.js';
import { Search } from './listings.js';
import { Room } from './room.js';
import { goTo, hrefOf, useRoute, type Route } from './route.js';
import { Status } from './status.js';
import { Timeline } from './timeline.js';

function Content({ route }: { route: Route }): JSX.Element {
  if (route.view === undefined) return <Status />;
  if (route.view === 'room') return <Room />;
  if (route.view === 'search') return <Search route={route} />;
  return route.view === 'dataset' ? <Timeline route={route} /> : <Browser route={route} />;
}

function SearchBox({ query }: Route): JSX.Element {
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => {
    const focusOnSlash = (event: KeyboardEvent): void => {
      if (event.key !== '/' || event.target instanceof HTMLInputElement) return;
      event.preventDefault();
      input.current?.select();
    };
    addEventListener('keydown', focusOnSlash);
    return () => removeEventListener('keydown', focusOnSlash);
  }, []);
  const submit = (event: Event): void => {
    event.preventDefault();
    const wanted = input.current?.value.trim();
    if (wanted) goTo({ view: 'search', query: wanted });
  };
  return (
    <form role="search" onSubmit={submit}>
      <input
        ref={input}
        type="search"
        defaultValue={query}
        placeholder="Find a file ( / )"
        aria-label="Find a file in all snapshots"
      />
    </form>
  );
}

function App(): JSX.Element {
  const route = useRoute();
  const main = useRef<HTMLElement>(null);
  const place = JSON.stringify([route.view, route.dataset, route.path, route.query]);
  // As after the load of a page: the next Tab goes into what is new.
  useEffect(() => main.current?.focus({ preventScroll: true }), [place]);
  useEffect(() => scrollTo(0, 0), [place, route.offset]);
  return (
    <>
      <header>
        <strong>varve</strong>
        <nav aria-label="Main">
          <a href={hrefOf({})} aria-current={route.view === undefined ? 'page' : undefined}>
            Status
          </a>
          <a href={hrefOf({ view: 'room' })} aria-current={route.view === 'room' ? 'page' : undefined}>
            Room
          </a>
        </nav>
        <SearchBox {...route} />
      </header>
      <main ref={main} tabIndex={-1}>
        <Content key={place} route={route} />
      </main>
    </>
  );
}

render(<App />, document.body);
