/**
 * Each commit stores only the pages that have changed, so an old dataset's lie in many containers. From time to time a
 * commit *gathers* them: it stores all anew. These shares of what the commits since have stored pay for that.
 */
const ALLOWED_SHARE = { data: 1 / 32, pages: 1 / 4 };

/** About what a page takes for each. */
const PAGE_BYTES = { entry: 50, extent: 20 };

export function isGatheringDue(allowance: number, entryCount: number, extentCount: number): boolean {
  return allowance >= entryCount * PAGE_BYTES.entry + extentCount * PAGE_BYTES.extent;
}

/** What a commit adds to the allowance, unless it has stored all pages. */
export function earnedAllowance(dataBytes: number, pageBytes: number): number {
  return Math.floor(dataBytes * ALLOWED_SHARE.data + pageBytes * ALLOWED_SHARE.pages);
}
