using Larder.Server.Sites;
using Microsoft.AspNetCore.Hosting.Server;
using Microsoft.AspNetCore.Http.Features;

namespace Larder.Server.Transport;

/// <summary>Keeps each request's <see cref="RequestProgress"/> up to date on its way to the sites.</summary>
internal sealed class FollowedApplication(IHttpApplication<ClientRequest> sites) : IHttpApplication<ClientRequest>
{
    public ClientRequest CreateContext(IFeatureCollection contextFeatures)
    {
        var client = sites.CreateContext(contextFeatures);
        (client.Progress ??= RequestProgress.Follow(contextFeatures)).Open();
        return client;
    }

    public Task ProcessRequestAsync(ClientRequest context)
    {
        // A response that is whole at once then shares its last packet with the end of the connection.
        var singleUse = context.Progress!.SingleUse;
        singleUse?.ExpectNoMore();
        singleUse?.Socket.SetCork(true);
        var handling = context.Progress.Handling = sites.ProcessRequestAsync(context);
        if (!handling.IsCompleted)
        {
            singleUse?.Socket.SetCork(false);
        }

        return handling;
    }

    public void DisposeContext(ClientRequest context, Exception? exception)
    {
        context.Progress!.Close(hasFailed: exception is not null);
        sites.DisposeContext(context, exception);
    }
}
