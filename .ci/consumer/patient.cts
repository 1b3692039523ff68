import { Policy, type CachedRequest, type CachedResponse, type Ttl } from 'cached-session';

export class Patient extends Policy {
  override ttlFor(request: CachedRequest, response?: CachedResponse): Ttl {
    return request.method === 'GET' ? '1h' : super.ttlFor(request, response);
  }
}
