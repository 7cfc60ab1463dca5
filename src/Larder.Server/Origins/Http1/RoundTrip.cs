using System.Buffers;
using System.Security.Authentication;
using Larder.Rules;
using Microsoft.AspNetCore.Http;

namespace Larder.Server.Origins.Http1;

/// <summary>One request and its response on one connection, which goes back to the pool as soon as the last byte has arrived.</summary>
internal sealed class RoundTrip : IDisposable
{
    private const int MaxInterims = 100;

    private readonly ConnectionPool _pool;
    private readonly BackendRequest _request;
    private readonly CancellationToken _cancellation;
    private readonly CancellationTokenRegistration _registration;
    private BackendConnection? _connection;
    private Upload? _upload;
    private ReceiveBuffer _buffer = new();
    private BodyDecoder _body;
    private Failure _stage = Failure.NoResponse;
    private bool _keepsAlive, _finishesUpload;

    /// <summary>Takes over a connection, and its place in the pool.</summary>
    public RoundTrip(ConnectionPool pool, BackendConnection connection, BackendRequest request, bool closes, CancellationToken cancellation)
    {
        _pool = pool;
        _connection = connection;
        _request = request;
        _keepsAlive = !closes;
        _cancellation = cancellation;
        _registration = cancellation.UnsafeRegister(static (connection, token) => ((BackendConnection)connection!).Abort(new OperationCanceledException(token)), connection);
    }

    public Fields? Trailers => _body.Trailers;

    /// <summary>Sends the request, and reads up to the final head. A body goes on being sent meanwhile, since a backend may answer before it has read that.</summary>
    public async ValueTask<ResponseHead> SendAsync()
    {
        var connection = _connection!;
        try
        {
            connection.Silence.Start(_request.Timeout);
            if (_request.Body is null)
            {
                var bytes = _request.RentHead(closes: !_keepsAlive, room: 0);
                await connection.Stream.WriteAsync(bytes, CancellationToken.None);
                ArrayPool<byte>.Shared.Return(bytes.Array!);
            }
            else
            {
                _upload = new(connection, _request, closes: !_keepsAlive);
            }

            for (var interims = 0; interims <= MaxInterims; interims++)
            {
                var searched = 0;
                int length;
                while ((length = ResponseHead.Measure(_buffer.Unread.Span, searched)) == 0)
                {
                    searched = _buffer.Unread.Length;
                    OnHeadBytes(await connection.Stream.ReadAsync(_buffer.MakeRoom(), CancellationToken.None));
                }

                var head = ResponseHead.Parse(_buffer.Unread.Span[..length], answersHead: _request.Method == "HEAD");
                _buffer.Consume(length);
                if (head.Status >= StatusCodes.Status200OK)
                {
                    OnFinal(head);
                    return head;
                }

                OnInterim(head);
            }

            throw new InvalidDataException($"it sent more than {MaxInterims} interim responses");
        }
        catch (Exception fault) when (IsOfTheConnection(fault))
        {
            throw Explain(fault);
        }
    }

    /// <summary>The next bytes of the body, valid until the next call; none at its end.</summary>
    public async ValueTask<ReadOnlyMemory<byte>> ReadAsync()
    {
        try
        {
            ReadOnlyMemory<byte> bytes;
            while ((bytes = Decode()).IsEmpty && !_body.HasEnded)
            {
                _connection!.Silence.Start(_request.Timeout);
                OnBodyBytes(await _connection.Stream.ReadAsync(_buffer.MakeRoom(), CancellationToken.None));
            }

            if (bytes.IsEmpty && IsUploadWanted)
            {
                await FinishUploadAsync(_connection!, _upload!);
            }

            ReleaseIfDone();
            return bytes;
        }
        catch (Exception fault) when (IsOfTheConnection(fault))
        {
            _keepsAlive = false;
            var explained = Explain(fault);
            if (explained is BackendException failure)
            {
                _request.Observer?.OnBodyFailed(_request, failure);
            }

            throw explained;
        }
    }

    public void Dispose()
    {
        try
        {
            // A short body that nobody wanted need not cost the connection.
            _ = _stage == Failure.Body && _connection is not null ? Decode() : default;
        }
        catch (InvalidDataException)
        {
            _keepsAlive = false;
        }

        Release();
        _buffer.Dispose();
    }

    /// <summary>Whether the backend has accepted the request before it had all of the body, and is still listening.</summary>
    private bool IsUploadWanted => _finishesUpload && _connection is not null && _upload is { Ended.IsCompleted: false };

    private static bool IsOfTheConnection(Exception fault) =>
        fault is IOException or InvalidDataException or ObjectDisposedException or AuthenticationException;

    /// <summary>The limit is on silence, and not on the whole. Aborting the connection does not end an upload that waits for its client.</summary>
    private async Task FinishUploadAsync(BackendConnection connection, Upload upload)
    {
        connection.Silence.Start(_request.Timeout);
        while (!upload.Ended.IsCompleted && connection.AbortedBy is null && !_cancellation.IsCancellationRequested)
        {
            await upload.Ended.WaitAsync(_request.Timeout, _cancellation).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }

    private void OnHeadBytes(int count)
    {
        if (count == 0)
        {
            throw new IOException(_stage == Failure.NoResponse ? "it closed the connection without answering" : "it closed the connection within its headers");
        }

        _stage = Failure.Head;
        _buffer.Add(count);
        _connection!.Silence.Extend();
    }

    private void OnInterim(in ResponseHead head)
    {
        switch (head.Status)
        {
            case StatusCodes.Status100Continue:
                _upload?.Decide(sendsBody: true);
                break;
            case StatusCodes.Status101SwitchingProtocols:
                throw new InvalidDataException("it switched protocols unasked");
            default:
                _request.Observer?.OnInterim(head.Status, head.Fields);
                break;
        }
    }

    private void OnFinal(in ResponseHead head)
    {
        var isAccepted = head.Status < StatusCodes.Status300MultipleChoices;
        _connection!.Silence.Stop();
        _stage = Failure.Body;
        _body = new(head.Framing, head.Length);
        _keepsAlive &= head.KeepsAlive;
        _finishesUpload = isAccepted && head.KeepsAlive;
        _upload?.Decide(sendsBody: isAccepted);
        ReleaseIfDone();
    }

    private void OnBodyBytes(int count)
    {
        _connection!.Silence.Stop();
        _buffer.Add(count);
        if (count == 0)
        {
            // Closing the socket here must not pass for the backend's end of a body.
            ObjectDisposedException.ThrowIf(_connection.AbortedBy is not null, _connection);
            _body.EndOfInput();
        }
    }

    private ReadOnlyMemory<byte> Decode()
    {
        var input = _buffer.Unread;
        var (consumed, produced) = _body.Decode(input.Span);
        _buffer.Consume(consumed);
        return input[..produced];
    }

    private void ReleaseIfDone()
    {
        if (_body.HasEnded && !IsUploadWanted)
        {
            Release();
        }
    }

    private void Release()
    {
        if (_connection is not { } connection)
        {
            return;
        }

        // After these two, nothing but the upload can abort it.
        _connection = null;
        _registration.Dispose();
        connection.Silence.Stop();

        // TLS may be holding bytes that had no room, where the socket does not show them.
        var hasExtraBytes = !_buffer.Unread.IsEmpty || (connection.TlsName is not null && _buffer.WasFilled);
        var isComplete = _body.HasEnded && _upload is null or { IsWhole: true };
        var isReusable = _keepsAlive && isComplete && !hasExtraBytes;
        _upload?.Dispose();
        if (isReusable && connection.AbortedBy is null)
        {
            _pool.Leave(connection);
        }
        else
        {
            connection.Dispose();
            _pool.Leave(null);
        }
    }

    /// <summary>A read that fails because the connection was aborted has failed for the reason of that.</summary>
    private Exception Explain(Exception fault) => (_connection?.AbortedBy ?? fault) switch
    {
        TimeoutException when _upload is { IsWaitingForClient: true } =>
            new BackendException(Failure.Client, new BadHttpRequestException("the client stopped sending its body", StatusCodes.Status408RequestTimeout)),
        (OperationCanceledException or BackendException) and var known => known,
        var cause => new BackendException(_stage, cause),
    };
}
